"""The answers to an operator's questions that take more than a look at the model."""
