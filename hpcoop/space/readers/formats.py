"""Tell a file's format from how it starts, since names and extensions can mislead."""

import re
from pathlib import Path

from hpcoop.checks import InputError

NETWORKS = ("GraphML", "GML", "Pajek", "graph6")

_EDGES = "export it as GraphML or as an edge list"
_RASTER = "export it as a GeoTIFF"
_TABLE = "export it as CSV"
_PICKLE = "a pickle, which could run code and is never opened: save it as .npy or CSV"

_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"\x89PNG": "png",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb"CDF[\x01\x02\x05]|\x89HDF": "netcdf",
    rb"MATLAB 5": "mat",
    rb"PK\x03\x04": "zip",
}
_REFUSED_SIGNATURES = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as xlsx or CSV",
    rb"\xff\xd8\xff": "a JPEG, whose compression alters values: use the PNG or TIFF original",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "compressed: unpack it first",
    rb"MATLAB 7": "of MATLAB 7.3, which is not read: save it with the option -v7",
    rb"\0\0\x27\x0a": "a shapefile: export its points as CSV, or rasterise it to a GeoTIFF",
    rb"SQLite format": "a GeoPackage or database: export it as a GeoTIFF or as CSV",
    rb"EHFA_HEADER": f"an ERDAS Imagine raster: {_RASTER}",
    rb"GRIB...[\x01\x02]": f"GRIB: {_RASTER}",
    rb"\x0e\x03\x13\x01": f"HDF4: {_RASTER}",
    rb"\0\0\0\x0cjP": f"JPEG 2000: {_RASTER}",
    rb"GIF8[79]a|BM....\0\0\0\0|RIFF....WEBP": "a GIF, BMP or WebP image: save it as PNG",
    rb"PAR1\x15|ARROW1\0": f"Parquet or Feather: {_TABLE}",
    rb"%PDF": "a PDF: use the data behind it, as CSV or a GeoTIFF",
}
_REFUSED_SUFFIXES = {
    ".pkl .pickle .gpickle": _PICKLE,
    ".rds .rda .rdata": f"R data: {_TABLE}, with write.csv",
    ".ods": "an OpenDocument spreadsheet (.ods): save it as xlsx or CSV",
    ".gephi .cys .gt": f"a project of Gephi, Cytoscape or graph-tool: {_EDGES}",
    ".s6 .d6": f"sparse6 or digraph6: {_EDGES}",
    ".lgl .gal .sif": f"a network in LGL, GAL or SIF: {_EDGES}",
    ".bil .bip .bsq .flt .hdr .adf .gri": f"a raw raster or its header: {_RASTER}",
}

_REMARKS = r"\s*(?:[#%][^\n]*\n\s*)*+"
_OPENINGS = {
    r".*<graphml": "GraphML",
    _REMARKS + r"(?:(?:creator|version)\b[^\n]*\n\s*)*+graph\s*\[": "GML",
    _REMARKS + r"\*(?:vertices|network)\b": "Pajek",
    r"\s*>>graph6<<": "graph6",
    r"\s*%+ ?matrixmarket": "Matrix Market",
}
_REFUSED_OPENINGS = {
    r"\s*<.*<gexf|\s*<gexf": f"GEXF: {_EDGES}",
    r".*<VRTDataset": f"a virtual raster (VRT), which points to other files: {_RASTER}",
    r"\s*<[?!]?[a-z][^<>]*>\s*<": "XML or HTML: export it as CSV, GraphML or a GeoTIFF",
    r'\s*(?:\{\s*"|\[\s*[\[{])': "JSON: export it as CSV, or a network as GraphML",
    _REMARKS + r"(?:strict\s+)?(?:di)?graph\b[^\n,;]*\s*\{(?!['}])": f"Graphviz DOT: {_EDGES}",
    _REMARKS + r"LEDA\.GRAPH": f"LEDA: {_EDGES}",
    r"\s*dl[\s,]+n\s*=": f"UCINET DL: {_EDGES}",
    r"\s*(?:c\b[^\n]*\n\s*)*+p +(?:edges?|col|sp|max|min|tw) +\d+ +\d+": f"DIMACS: {_EDGES}",
    r"\s*(?:nodedef>|\*node data|\(tlp )": f"a network in GDF, VNA or TLP: {_EDGES}",
    r"\s*>>(?:sparse|digraph)6<<": f"sparse6 or digraph6: {_EDGES}",
    r"\s*DSAA\s": f"a Surfer grid: {_RASTER}",
    r"\s*north:.*\nrows:": f"a GRASS grid: {_RASTER}",
}


def file_format(file: Path) -> str:
    """One of "npy", "png", "tiff", "netcdf", "mat", "zip" and "text", for the ``file``."""
    if not file.is_file():
        return "text"  # a pipe can be read only once
    with file.open("rb") as stream:
        start = stream.read(16)
    suffix = file.suffix.lower()
    for suffixes, problem in _REFUSED_SUFFIXES.items():
        if suffix in suffixes.split():
            raise InputError(f"the file is {problem}")
    for signature, name in _SIGNATURES.items():
        if re.match(signature, start):
            return name
    for signature, problem in _REFUSED_SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"the file is {problem}")
    if suffix == ".mat" and b"\0\0" in start:
        return "mat"  # version 4 has no signature
    if suffix in (".npy", ".png", ".tif", ".tiff", ".xlsx", ".nc"):
        raise InputError(f"the file is empty, damaged or not {file.suffix}: save it again")
    return "text"


def text_format(file: Path, text: str) -> str:
    """One of ``NETWORKS``, "Matrix Market" and "table", for a ``file`` that holds this ``text``."""
    start, flags = text[:10_000], re.IGNORECASE | re.DOTALL
    for opening, name in _OPENINGS.items():
        if re.match(opening, start, flags):
            return name
    for opening, problem in _REFUSED_OPENINGS.items():
        if re.match(opening, start, flags):
            raise InputError(f"this format is not read. It is {problem}")
    if start.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise InputError("the file holds several variables as Octave's text: save it with -v7")
    return "graph6" if file.suffix.lower() in (".g6", ".graph6") else "table"
