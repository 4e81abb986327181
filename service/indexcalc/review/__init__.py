"""Reviews indices for eligibility, float, selection and weights. The results are ordinary actions."""
