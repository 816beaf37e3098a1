"""Why a forecast has changed since the previous round."""
