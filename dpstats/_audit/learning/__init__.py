"""Learning the event that best tells two inputs apart."""
