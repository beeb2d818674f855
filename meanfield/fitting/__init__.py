"""A model beside observations: priors, the measurement model, and the curve's likelihood."""
