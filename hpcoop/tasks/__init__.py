"""The questions that can be asked of a model, each as blocks of work."""
