"""What the text formats share: encodings, blocks of lines, and the parsing of numbers."""
