"""Training the picker: labelled and synthetic shots, augmentation, Lightning, scores."""
