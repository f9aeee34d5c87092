import numpy as np

from posevi import Camera, Pose, estimate_pose


def test_photographs_are_located_and_those_of_another_scene_refused(real_data):
    scene, focal_errors = dict(np.load(real_data / "matches/sacre_coeur.npz")), []
    for index, truth in enumerate(scene["cam_from_world"][:24]):
        own, K = scene["problem"] == index, scene["K"][index]
        rough = Camera.from_opencv([[1200, 0, K[0, 2]], [0, 1200, K[1, 2]], K[2]])
        points = scene["points3d"][own], scene["points2d"][own]
        result = estimate_pose(*points, rough, estimate_focal=True)
        if result.ok:
            assert np.isfinite(truth).all()
            assert (result.cam_from_world @ Pose.from_matrix(truth).inverse()).angle_deg < 2
            focal_errors.append(abs(result.camera.K[0, 0] / K[0, 0] - 1))
    assert len(focal_errors) >= 16
    assert np.median(focal_errors) < 0.03
