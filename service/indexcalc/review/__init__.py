"""Eligibility, float, selection and weighting. What a review decides comes out as ordinary actions."""
