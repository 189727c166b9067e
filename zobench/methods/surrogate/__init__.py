"""A method for few losses: a Gaussian process that is fitted to the record, as pure functions of arrays."""
