"""Ending hopeless runs early: caps on their time, and rules on the steps that they report."""
