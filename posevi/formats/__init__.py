"""Reading and writing file formats. Each module converts between one kind of file and a value."""
