"""The layouts of recordings: one short file each.

Each has ``find(place, name, hints)``, which returns the recording at exactly that place, or None.
KITTI's sequences share a root and may be spread over archives, so `kitti.roots` finds those.
"""

from posevi.datasets.layouts import bags, euroc, folders, tum_rgbd

LAYOUTS = (bags.find, euroc.find, tum_rgbd.find, folders.find)  # the most specific first
