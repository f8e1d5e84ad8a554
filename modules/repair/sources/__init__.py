"""The kinds of input. Each gives a video's coded pictures with their gaps, and the tracks that go with it."""
