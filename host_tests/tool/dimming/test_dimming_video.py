"""`play`, on clips made here and a clock that does not wait."""

import sys
import wave
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from backlightctl.dimming import load_picture, play, video, zone_levels
from backlightctl.dimming.light import from_srgb, to_srgb
from backlightctl.errors import ToolError


class Rig:
    """A clock, and a board that takes `send_s` for each frame."""

    def __init__(self, send_s=0.0):
        self.now_s, self.send_s = 0.0, send_s
        self.times, self.levels, self.progress, self.notes = [], [], [], []

    def monotonic(self):
        return 1000 + self.now_s

    def sleep(self, seconds):
        assert seconds > 0
        self.now_s += seconds

    def send(self, levels):
        self.times.append(self.now_s)
        self.levels.append(levels)
        self.now_s += self.send_s

    def play(self, path, rows=2, cols=2, algorithm="max", **options):
        options |= {"algorithm": algorithm, "progress": self.progress.append, "clock": self}
        return play(path, rows, cols, self.send, note=self.notes.append, **options)


def yuv(luma, cb=128, cr=128, pix_fmt="yuv420p"):
    luma = np.full((32, 64), luma) if np.isscalar(luma) else luma
    frame = av.VideoFrame(luma.shape[1], luma.shape[0], pix_fmt)
    for plane, values in zip(frame.planes, (luma, cb, cr), strict=True):
        pixels = np.frombuffer(plane, "<u2" if "10" in pix_fmt else "u1").reshape(plane.height, -1)
        pixels[:, : plane.width] = values
    return frame


def encode(path, frames, times_ms=None, rotation=None, options=None, **tags):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("h264", 25, options or {"qp": "0", "g": "10"})
        stream.width, stream.height = frames[0].width, frames[0].height
        stream.pix_fmt = frames[0].format.name
        stream.codec_context.time_base = Fraction(1, 1000)
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        if rotation:
            stream.set_display_rotation(*rotation)
        for index, frame in enumerate(frames):
            frame.pts = times_ms[index] if times_ms else 40 * index
            frame.time_base = Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def grey_clip(path, count, **settings):
    return encode(path, [yuv(100) for _ in range(count)], **settings)


def first_levels(path, *args, **options):
    rig = Rig()
    rig.play(path, *args, **options)
    return rig.levels[0]


def test_frames_go_out_at_their_timestamps(tmp_path):
    rig = Rig(send_s=0.005)
    done = rig.play(grey_clip(tmp_path / "a.mkv", 4, times_ms=[5000, 5040, 5200, 5220]))
    assert rig.times == pytest.approx([0, 0.04, 0.2, 0.22])
    assert [p.position_s for p in rig.progress] == pytest.approx(rig.times)
    assert (done.shown, done.dropped) == (4, 0)


def test_a_stream_without_timestamps_goes_by_its_rate(tmp_path):
    rig = Rig()
    rig.play(grey_clip(tmp_path / "a.h264", 4))
    assert rig.times == pytest.approx([0, 0.04, 0.08, 0.12])


def test_timestamps_that_start_again_keep_the_pace(tmp_path):
    path = grey_clip(tmp_path / "a.ts", 5)
    path.write_bytes(path.read_bytes() * 2)
    rig = Rig()
    rig.play(path)
    assert rig.times == pytest.approx(np.arange(10) * 0.04)


def test_a_held_frame_is_repeated(tmp_path):
    rig = Rig()
    rig.play(grey_clip(tmp_path / "a.mkv", 3, times_ms=[0, 40, 3000]))
    assert max(np.diff(rig.times)) <= 0.25
    assert rig.progress[-1].position_s == pytest.approx(3)


def test_a_slow_board_costs_frames_and_not_time(tmp_path):
    rig = Rig(send_s=0.11)
    done = rig.play(grey_clip(tmp_path / "a.mp4", 50))
    assert done.duration_s == pytest.approx(2)
    assert done.shown + done.dropped == 50
    assert done.shown in (19, 20)
    for sent_s, progress in zip(rig.times[:-1], rig.progress, strict=False):
        assert 0 <= sent_s - progress.position_s < 0.0401
    assert rig.progress[-1].position_s == pytest.approx(1.96)


@pytest.mark.parametrize("options", [None, {"g": "10", "bf": "2"}], ids=["plain", "b-frames"])
def test_a_slow_decoder_skips_to_key_frames(tmp_path, monkeypatch, options):
    rig, frames = Rig(), video.Video.frames

    def at_half_speed(self, due_s):
        for frame in frames(self, due_s):
            rig.now_s += 0.08
            yield frame

    monkeypatch.setattr(video.Video, "frames", at_half_speed)
    done = rig.play(grey_clip(tmp_path / "a.mp4", 250, options=options))
    assert rig.now_s < 11.5  # 20 s if every frame is decoded
    assert done.shown > 25
    assert done.shown + done.dropped == 250


@pytest.mark.parametrize(
    ("pix_fmt", "color_range", "codes"),
    [
        ("yuv420p", 0, (16, 126, 235)),
        ("yuv420p", 1, (16, 126, 235)),
        ("yuv420p", 2, (0, 128, 255)),
        ("yuv420p10le", 1, (64, 504, 940)),
        ("yuv420p10le", 2, (0, 514, 1023)),
    ],
)
def test_range(tmp_path, pix_fmt, color_range, codes):
    neutral = 512 if "10" in pix_fmt else 128
    frame = yuv(np.tile(np.repeat(codes, 22), (32, 1)), neutral, neutral, pix_fmt)
    path = encode(tmp_path / "a.mkv", [frame], color_range=color_range)
    black, grey, white = first_levels(path, 1, 3)[0] / 65535
    assert black == 0
    assert grey == pytest.approx(0.216, abs=0.005)
    assert white == 1


@pytest.mark.parametrize(
    ("colorspace", "shape", "red"),
    [
        (1, (32, 64), (51, 109, 212)),
        (6, (32, 64), (65, 100, 212)),
        (2, (720, 64), (51, 109, 212)),
        (2, (32, 1280), (51, 109, 212)),
        (2, (32, 720), (65, 100, 212)),
    ],
    ids=["BT.709", "BT.601", "untagged and tall", "untagged and wide", "untagged SD"],
)
def test_the_red_colour_bar(tmp_path, colorspace, shape, red):
    frame = yuv(np.full(shape, red[0]), *red[1:])
    path = encode(tmp_path / "a.mkv", [frame], colorspace=colorspace)
    assert first_levels(path)[0, 0] / 65535 == pytest.approx(0.522, abs=0.015)  # 75 % in sRGB


@pytest.mark.parametrize(
    ("rotation", "zone"),
    [(None, (0, 1)), ((90,), (2, 0)), ((180,), (3, 2)), ((-90,), (1, 3)), ((0, True), (0, 2))],
)
def test_rotation_is_anticlockwise(tmp_path, rotation, zone):
    luma = np.full((32, 64), 16)
    luma[2:6, 20:28] = 235
    levels = first_levels(encode(tmp_path / "a.mp4", [yuv(luma)], rotation=rotation), 4, 4)
    assert np.argwhere(levels).tolist() == [list(zone)]


@pytest.mark.parametrize("algorithm", ["max", "spread"])
def test_one_white_pixel_in_1080p_lights_its_zone(tmp_path, algorithm):
    luma = np.full((1080, 1920), 16)
    luma[371, 1261] = 235
    levels = first_levels(encode(tmp_path / "a.mp4", [yuv(luma)]), 16, 16, algorithm)
    assert levels[5, 10] == 65535
    assert levels[12, 3] == 0


def test_the_flicker_filter_is_applied_and_reset(tmp_path):
    spark = np.full((32, 64), 16)
    spark[3, 3] = 235
    rig = Rig()
    rig.play(encode(tmp_path / "a.mp4", [yuv(spark), yuv(16), yuv(235), yuv(16)]))
    assert [levels[0, 0] for levels in rig.levels] == [65535, pytest.approx(55845, 1e-3), 65535, 0]


def test_an_error_from_send_is_not_blamed_on_the_file(tmp_path):
    def unplugged(levels):
        raise OSError("unplugged")

    with pytest.raises(OSError, match="^unplugged$"):
        play(grey_clip(tmp_path / "a.mp4", 2), 1, 1, unplugged, clock=Rig())


def test_bad_files(tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "cut.mp4").write_bytes(grey_clip(tmp_path / "a.mp4", 5).read_bytes()[:300])
    (tmp_path / "cut.gif").write_bytes(b"GIF89a")
    with wave.open(str(tmp_path / "sound.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(800))
    for name, message in {
        "missing.mp4": "No such file",
        "empty.mp4": "empty",
        "cut.mp4": "damaged",
        "cut.gif": "damaged",
        "sound.wav": "no video stream",
    }.items():
        rig = Rig()
        with pytest.raises(ToolError, match=f"{name}: .*{message}"):
            rig.play(tmp_path / name)
        assert not rig.levels


def test_without_pyav(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.delitem(sys.modules, video.__name__)
    with pytest.raises(ToolError, match="needs PyAV.*'video' extra"):
        Rig().play("a.mp4")


@pytest.mark.parametrize(
    ("transfer", "luma", "color_range", "peak_nits", "level"),
    [
        (16, 573, 1, 1000, 13350),  # 203.7 nit, the nearest code to 203
        (16, 594, 2, 1000, 13300),
        (16, 573, 1, 500, 26700),
        (16, 940, 1, 1000, 65535),
        (18, 721, 1, 1000, 13300),  # 75 %
        (18, 940, 1, 600, 65535),
    ],
)
def test_hdr(tmp_path, transfer, luma, color_range, peak_nits, level):
    tags = {"color_trc": transfer, "color_primaries": 9, "colorspace": 9}
    frame = yuv(luma, 512, 512, "yuv420p10le")
    path = encode(tmp_path / "a.mkv", [frame], color_range=color_range, **tags)
    assert int(first_levels(path, peak_nits=peak_nits)[0, 0]) == pytest.approx(level, rel=0.002)


def test_one_bright_pixel_counts_in_large_hdr(tmp_path):
    luma = np.full((1080, 1082), 64)
    luma[1079, 541] = 573
    path = encode(tmp_path / "a.mkv", [yuv(luma, 512, 512, "yuv420p10le")], color_trc=16)
    assert first_levels(path).tolist() == [[0, 0], [pytest.approx(13350, rel=0.002)] * 2]


@pytest.mark.parametrize("bad", [0, 12, 29])
def test_a_damaged_packet_is_skipped_and_told(tmp_path, bad):
    path = grey_clip(tmp_path / "a.mp4", 30, options={"g": "1"})
    with av.open(str(path)) as container:
        start = [packet.pos for packet in container.demux()][bad]
    content = path.read_bytes()
    path.write_bytes(content[:start] + b"\x7f\xff\xff\xff" + content[start + 4 :])
    rig = Rig()
    done = rig.play(path)
    assert done.shown + done.damaged == 30
    assert done.damaged == 1 or bad == 29  # there, what the decoder's threads hold is lost too
    assert len(rig.notes) == 1 and "skipped a damaged packet" in rig.notes[0]


@pytest.mark.parametrize(("name", "jump_s"), [("a.ts", 3600), ("a.ts", 5), ("a.mkv", 3600)])
def test_a_jump_in_timestamps_is_not_waited_out(tmp_path, name, jump_s):
    times_ms = [0, 40, 80] + [1000 * jump_s + each for each in (0, 40, 80)]
    rig = Rig()
    done = rig.play(grey_clip(tmp_path / name, 6, times_ms=times_ms))
    assert rig.times == pytest.approx(np.arange(6) * 0.04)
    assert done.position_s == pytest.approx(0.24)
    assert rig.notes == [f"near 0:00.1, skipped a jump of {jump_s} s in the timestamps"]


def animation(path, **options):
    """Grey on the left, and a transparent white on the right."""
    frames = [Image.new("RGBA", (32, 16), (255, 255, 255, 0)) for _ in range(3)]
    for frame, grey in zip(frames, (128, 255, 64), strict=True):
        frame.paste((grey, grey, grey, 255), (0, 0, 16, 16))
    options = {"duration": [200, 100, 240], "lossless": True, "quality": 100} | options
    frames[0].save(path, save_all=True, append_images=frames[1:], speed=10, **options)
    return path


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp", "a.avif"])
def test_an_animation_plays_as_show_reads_it_and_needs_no_pyav(tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, video.__name__, None)
    path, rig = animation(tmp_path / name), Rig()
    done = rig.play(path, 1, 2)
    assert rig.times == pytest.approx([0, 0.2, 0.3])
    assert (done.shown, done.position_s) == (3, pytest.approx(0.54))
    assert [levels.tolist() for levels in rig.levels] == [[[14146, 0]], [[65535, 0]], [[3360, 0]]]
    assert np.array_equal(rig.levels[0], zone_levels(load_picture(path), 1, 2, "max"))


def test_an_animation_has_its_colour_tags_and_not_its_stand_in_picture(tmp_path):
    tags = PngImagePlugin.PngInfo()
    tags.add(b"gAMA", (100000).to_bytes(4))
    rig = Rig()
    rig.play(animation(tmp_path / "a.png", pnginfo=tags, default_image=True, duration=0), 1, 2)
    assert [levels[0, 0] for levels in rig.levels] == [65535, 64 * 257]
    assert rig.times == pytest.approx([0, 0.1])


def test_an_animation_that_is_cut_short_plays_up_to_there(tmp_path):
    path, rig = animation(tmp_path / "a.png"), Rig()
    path.write_bytes(path.read_bytes()[:-40])
    done = rig.play(path)
    assert (done.shown, done.damaged) == (2, 1)
    assert "near 0:00.3, skipped a damaged frame" in rig.notes[0]


def test_each_picture_is_drawn_with_its_levels_and_made_for_them(tmp_path):
    rig, drawn = Rig(), []
    path = encode(tmp_path / "a.mkv", [yuv(luma) for luma in (126, 120, 30)])
    rig.play(path, bits=8, strength_percent=99, draw=lambda lcd: drawn.append((rig.now_s, lcd)))
    assert [at_s for at_s, _ in drawn] == rig.times
    for (_, lcd), levels, code in zip(drawn, rig.levels, (128, 121, 16), strict=True):
        assert lcd.shape == (32, 64, 3)
        seen = from_srgb(lcd[0, 0]) * (levels[0, 0] >> 8) / 255
        assert to_srgb(seen).tolist() == [code] * 3
