"""One reader for each kind of file or frame. Each yields chunks of raw columns."""
