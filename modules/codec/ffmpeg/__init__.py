"""What all real codecs share: FFmpeg's encoders and decoders, and the loop that lets a concealer in.

A codec adds only its :class:`~framemend.codec.ffmpeg.syntax.Syntax` and its encoder's settings.
"""
