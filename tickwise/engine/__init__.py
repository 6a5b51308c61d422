"""The parts that `Stream` is made of. None of them does any I/O."""
