"""The bridge between the pick table and `tomography`: inversion, forward times, statics."""
