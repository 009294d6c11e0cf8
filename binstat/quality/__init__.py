"""What is wrong with a recording: one detector for each kind of artefact."""
