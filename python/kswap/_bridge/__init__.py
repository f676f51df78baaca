"""What crosses to the Rust core and back: fields, threads, callbacks and errors."""
