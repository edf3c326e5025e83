"""The figures and tables of the paper, computed again. docs/paper.md sets them beside the paper's."""
