"""Knows the files and folders that file managers and systems leave wherever they go."""

_FILES = {".ds_store", ".localized", ".directory", "thumbs.db", "desktop.ini"}
_FOLDERS = {
    *("lost+found", "system volume information", "$recycle.bin", "recycler"),
    *(".spotlight-v100", ".fseventsd", ".trashes", ".temporaryitems", ".documentrevisions-v100"),
    *(".appledouble", "@eadir", "#recycle", "@recycle", ".@__thumb", ".trash"),
}


def is_litter(name: str) -> bool:
    """Tell whether a name is a system's own. A Mac puts `._NAME` beside files on FAT and shares."""
    return name.startswith("._") or name.lower() in _FILES or is_system_folder(name)


def is_system_folder(name: str) -> bool:
    """Tell whether a name is that of a bin, an index or the like, which may be closed to users."""
    return name.lower() in _FOLDERS or name.startswith(".Trash-")
