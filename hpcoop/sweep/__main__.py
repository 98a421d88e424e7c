from hpcoop.sweep.command import sweep

if __name__ == "__main__":
    sweep(prog_name="python -m hpcoop.sweep")
