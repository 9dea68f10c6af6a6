def visible(folder):
    """What a reader finds in a folder: each file's content, by its place there."""
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith(".ica/")}
