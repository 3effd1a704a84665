"""Selection on observables: independent equations for the treatment and for each arm's outcome."""
