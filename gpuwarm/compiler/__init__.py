"""Turns a model into a program that every back end runs."""
