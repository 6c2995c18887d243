"""A user's code: loading it, blaming it, identifying it, and the data that it reaches."""
