"""gmns"""
