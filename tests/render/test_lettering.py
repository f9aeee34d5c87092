import numpy as np

from posevi.render.drawing import Strip


def written(text):
    strip = Strip(300)
    strip.write(text, large=True)
    return strip.image


def test_names_in_other_scripts_stay_distinct():
    names = ["????.jpg", "фото.jpg", "тест.jpg", "写真.jpg", "画像.jpg", "\udcff.jpg", "я" * 99]
    assert len({written(name).tobytes() for name in names}) == len(names)
    assert np.ptp(written("я" * 99)[:, -8:], axis=(0, 1)).max() == 0
