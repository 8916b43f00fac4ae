"""utdf"""
