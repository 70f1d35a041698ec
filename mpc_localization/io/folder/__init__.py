"""Recordings as a folder of CSV and npz files."""
