"""Analyzers, figures and reports."""
