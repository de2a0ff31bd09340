"""Result folders: their layout, storage, resuming and workers."""
