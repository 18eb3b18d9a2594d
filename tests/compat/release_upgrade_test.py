"""A real upgrade from release 1.0, by the steps of docs/install.md.

The release is built from the repository's history, once, under the build directory.
$WEIR_RELEASE_BUILD may name a build of it to use instead.
"""

import os
import shutil
import subprocess
import sys
import unittest
from pathlib import Path

from package_test import PackageCase
from scratch_plane import BUILD, PATIENCE, SOURCE, ScratchPlane, run

RELEASE = "4cc2651"
RELEASE_SOURCE = BUILD / f"release-{RELEASE}"
RELEASE_BUILD = Path(os.environ.get("WEIR_RELEASE_BUILD", RELEASE_SOURCE / "build"))

LATE_TAKE = """if True:
    import weir
    api = weir.attach().buckets("api")
    print(bool(api.take("late", 1)), flush=True)
    input()
    print(bool(api.take("late", 6)))
    """


def setUpModule():
    if not RELEASE_SOURCE.exists():
        unpacked = RELEASE_SOURCE.with_suffix(".partial")
        unpacked.mkdir(exist_ok=True)
        run("git", "-C", SOURCE, "archive", "--output", unpacked / "source.tar", RELEASE)
        run("tar", "-xf", "source.tar", cwd=unpacked)
        unpacked.rename(RELEASE_SOURCE)
    if "WEIR_RELEASE_BUILD" not in os.environ:
        # Without optimisation it builds much sooner, and stores and exports the same.
        run("cmake", "-S", RELEASE_SOURCE, "-B", RELEASE_BUILD, "-G", "Ninja",
            "-DCMAKE_BUILD_TYPE=None")
        run("cmake", "--build", RELEASE_BUILD, "--parallel", "2", "--target", "weir_program",
            "weir", timeout=1500)


class Upgrade(PackageCase):
    def setUp(self):
        super().setUp()
        self.prefix = self.outside / "prefix"
        self.found = {"LD_LIBRARY_PATH": str(self.prefix / "lib"), "PYTHONDONTWRITEBYTECODE": "1",
                      "PYTHONPATH": str(RELEASE_SOURCE / "tools/python")}
        self.install(RELEASE_BUILD)
        apps = RELEASE_SOURCE / "tests/apps"
        flags = (f"-I{RELEASE_SOURCE}/ipc/include", f"-L{self.prefix}/lib", "-l:libweir.so.1")
        self.do("g++", "-std=c++20", apps / "orders.cc", "-o", "in_cpp", *flags)
        self.do("gcc", apps / "orders.c", "-o", "in_c", *flags)
        self.programs = ["./in_cpp"], ["./in_c"], [sys.executable, apps / "orders.py"]
        self.plane = ScratchPlane(self, (apps / "weir.toml").read_text(),
                                  program=self.prefix / "bin/weir")

    def install(self, build):
        """Replaces the files, as a package does, and does not write over them."""
        for name in ("bin/weir", "lib/libweir.so.1"):
            (self.prefix / name).parent.mkdir(parents=True, exist_ok=True)
            (self.prefix / name).unlink(missing_ok=True)
            shutil.copy(build / name, self.prefix / name)

    def stop_daemon(self):
        self.plane.daemon.terminate()
        self.assertEqual(self.plane.daemon.wait(PATIENCE), 0)

    def refusal_of(self, build):
        """What that build's daemon says. It must leave the store as it is."""
        data = self.plane.files / "data"
        before = (data / "data.mdb").read_bytes()
        ran = subprocess.run([build / "bin/weir", "serve", "--data", data], env=self.plane.env,
                             capture_output=True, text=True, timeout=PATIENCE)
        self.assertIn(ran.returncode, (2, 3), ran.stderr)
        self.assertTrue((data / "data.mdb").read_bytes() == before, "the store was changed")
        return ran.stderr

    def test_its_programs_carry_on_with_todays_library_and_the_backup_is_the_way_back(self):
        plane = self.plane
        self.assertEqual(self.place_orders(plane, *self.programs, env=self.found), [20, 20, 20])
        plane.row("backup", plane.files / "backup")
        self.stop_daemon()
        self.install(BUILD)
        stored = plane.row("status", "--data", plane.files / "data", status=3)
        self.assertEqual(stored["stored_buckets"], 1)
        plane.serve()
        self.expect_books(plane, takes=60, orders=60)

        self.assertEqual(self.library_of(sys.executable, self.found).parent, self.prefix / "lib")
        for program in ("./in_cpp", "./in_c"):
            self.assertIn(f"=> {self.prefix}/lib/libweir", self.do("ldd", program, env=self.found))
        # The quota that they share runs out, and then the bucket.
        self.assertEqual(sum(self.place_orders(plane, *self.programs, env=self.found)), 30)
        self.expect_books(plane, takes=100, orders=90)

        self.stop_daemon()
        self.assertIn("use a newer Weir", self.refusal_of(RELEASE_BUILD))
        self.install(RELEASE_BUILD)
        shutil.rmtree(plane.files / "data")
        (plane.files / "backup").rename(plane.files / "data")
        plane.serve()
        self.expect_books(plane, takes=60, orders=60)

    def test_a_start_on_its_shared_memory_changes_nothing_so_it_can_still_publish(self):
        plane = self.plane
        client = self.start(sys.executable, "-c", LATE_TAKE, stdin=subprocess.PIPE,
                            stdout=subprocess.PIPE, env=self.found | {"WEIR_PLANE": plane.name})
        self.assertEqual(client.stdout.readline(), "True\n")
        plane.daemon.kill()
        plane.daemon.wait()
        self.assertEqual(client.communicate("\n", timeout=PATIENCE)[0], "True\n")
        self.assertIn("layout version", self.refusal_of(BUILD))
        plane.serve()
        self.stop_daemon()
        self.install(BUILD)
        plane.serve()
        self.assertEqual(plane.row("bucket", "get", "late", "--policy", "api")["tokens"], 93)

    def test_a_program_that_keeps_its_library_is_told_why_it_cannot_attach(self):
        self.stop_daemon()
        self.install(BUILD)
        self.plane.serve()
        ran = subprocess.run([RELEASE_BUILD / "bin/weir", "bucket", "take", "a", "--policy", "api"],
                             env=self.plane.env, capture_output=True, text=True, timeout=PATIENCE)
        self.assertEqual(ran.returncode, 3)
        self.assertIn("has layout version 10", ran.stderr)
        self.assertEqual(self.plane.row("bucket", "take", "a", "--policy", "api")["tokens"], 99)


if __name__ == "__main__":
    unittest.main()
