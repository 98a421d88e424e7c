"""Tell a file's format from its first bytes, since names and extensions can mislead."""

from pathlib import Path

from hpcoop.checks import InputError

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"\x89PNG": "png",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"PK\x03\x04": "zip",
}
_PICKLE = "a pickle, which could run code and is never opened: save it as .npy or CSV"
_REFUSED = {
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as xlsx or CSV",
    b"\xff\xd8\xff": "a JPEG, whose compression alters values: use the PNG or TIFF original",
    b"\x1f\x8b": "compressed: unpack it first",
    b"\x89HDF": "HDF5: save the array as .npy or CSV",
}


def file_format(file: Path) -> str:
    """One of "npy", "png", "tiff", "zip" and "text"."""
    if not file.is_file():
        return "text"  # a pipe can be read only once
    with file.open("rb") as stream:
        start = stream.read(8)
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    for signature, problem in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"the file is {problem}")
    if file.suffix.lower() in (".pkl", ".pickle", ".gpickle"):
        raise InputError(f"the file is {_PICKLE}")
    if file.suffix.lower() in (".npy", ".png", ".tif", ".tiff", ".xlsx"):
        raise InputError(f"the file is empty, damaged or not {file.suffix}: save it again")
    return "text"
