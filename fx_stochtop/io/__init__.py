"""Problem files, result folders, pictures and export."""
