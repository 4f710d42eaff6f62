"""What is kept of a run: the folder of results, and the edits that a person made to its picks."""
