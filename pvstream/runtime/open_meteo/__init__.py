"""The optional weather source."""
