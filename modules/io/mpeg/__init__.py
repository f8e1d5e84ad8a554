"""Transport streams and program streams (ITU-T H.222.0), read to learn where their bytes are missing."""
