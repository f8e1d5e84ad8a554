"""The sound and the subtitles that stay with a repaired video."""
