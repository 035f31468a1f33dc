"""The parts of the report, each as blocks of a document."""
