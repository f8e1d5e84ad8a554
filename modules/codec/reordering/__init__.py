"""Streams with B frames, whose pictures are sent and decoded in another order than they are shown.

A picture that is shown after all that were sent before it is called an anchor. Those are the I and the P frames.
"""
