"""tntp"""
