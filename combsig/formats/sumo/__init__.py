"""sumo"""
