"""Between the public classes and the engine: options, parameters and new data, read and checked."""
