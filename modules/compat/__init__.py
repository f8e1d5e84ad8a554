"""All that lives only for earlier releases. Nothing new should use it."""
