"""The manual's examples run as they stand, and its reference pages match the program."""

import json
import re
import shlex
import sys
import unittest
import urllib.request
from collections import defaultdict

from manual_pages import blocks, opening_example, prose
from python_package import PYTHON_PACKAGE
from scratch_plane import BUILD, PATIENCE, SOURCE, Case, ScratchPlane, eventually, run

WEIR = BUILD / "bin/weir"
OPTION = re.compile(r"--[a-z][a-z-]*")


class Examples(Case):
    def run_example(self, page, flags=("--clock", "2026-01-01T00:00:00Z"), language="cpp"):
        """By default the clock stands still, so that no bucket refills and no day ends."""
        example = opening_example(page, language)
        folder = self.folder()
        source = folder / f"app.{language}"
        source.write_text(example.program)
        compiler = ("gcc", "-std=c99", "-pedantic") if language == "c" else ("g++", "-std=c++20")
        run(*compiler, "-Wall", "-Wextra", "-Wconversion", "-Werror", source,
            "-o", folder / "app", f"-I{SOURCE}/ipc/include", f"-L{BUILD}/lib",
            f"-Wl,-rpath,{BUILD}/lib", "-lweir")
        plane = ScratchPlane(self, example.config, flags)
        self.assertEqual(run(folder / "app", env=plane.env, timeout=PATIENCE), example.output)
        return plane

    def test_several_buckets_pay_at_once(self):
        self.run_example("docs/library.md")

    def test_the_c_example_is_c99(self):
        self.run_example("docs/c.md", language="c")

    def test_the_python_example_runs_a_step(self):
        example = opening_example("docs/python.md", "python")
        plane = ScratchPlane(self, example.config)
        self.assertEqual(run(sys.executable, "-c", example.program, env=plane.env | PYTHON_PACKAGE,
                             timeout=PATIENCE), example.output)

    def test_a_bucket_runs_dry(self):
        self.run_example("docs/buckets.md")

    def test_a_quota_is_used_up(self):
        self.run_example("docs/quotas.md")

    def test_usage_is_recorded_and_reported(self):
        plane = self.run_example("docs/metering.md")
        command, output = blocks("docs/metering.md", "console")[0].split("\n", 1)
        words = shlex.split(command.removeprefix("$ weir "))
        self.assertEqual(run(WEIR, *words, env=plane.env), output)

    def test_mail_comes_in_bundles(self):
        self.run_example("docs/mail.md")

    def test_posts_are_accepted_or_denied(self):
        self.run_example("docs/posts.md")

    def test_one_payout_is_made_and_the_next_is_compensated(self):
        self.run_example("docs/transactions.md", flags=())  # the waits need time to pass


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


class Links(Case):
    def test_every_relative_link_leads_to_a_file_and_a_heading(self):
        links = [(page, link) for page in [SOURCE / "README.md", *SOURCE.glob("docs/*.md")]
                 for link in re.findall(r"\]\(([^)\s]+)\)", prose(page))
                 if not re.match(r"[a-z]+:", link)]
        self.assertTrue(links)
        broken = []
        for page, link in links:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(SOURCE)}: {link}")
        self.assertEqual(broken, [])


def help_section(words, title):
    text = run(WEIR, *words, "--help")
    return text.partition(f"\n{title}:\n")[2].partition("\n\n")[0]


def options_in_help(words):
    return set(re.findall(rf"^  (?:-\w,)?({OPTION.pattern})", help_section(words, "Options"),
                          re.MULTILINE))


def commands_in_help(words=()):
    """Each command that has no commands below it, with its own options."""
    below = re.findall(r"^  (\S+)", help_section(words, "Subcommands"), re.MULTILINE)
    if not below:
        return {" ".join(words): options_in_help(words) - {"--help"}}
    return {command: options for word in below
            for command, options in commands_in_help((*words, word)).items()}


def table_rows(page, start):
    """What `start` matches at the start of a table's row, and the rest of that row."""
    return re.findall(rf"^\| `({start})(.*)$", prose(page), re.MULTILINE)


class Reference(Case):
    def test_the_commands_and_their_options_are_those_of_the_help(self):
        documented = defaultdict(set)
        for command, rest in table_rows("docs/commands.md", r"weir(?: [a-z]+)+"):
            documented[command.removeprefix("weir ")].update(OPTION.findall(rest))
        self.assertEqual(dict(documented), commands_in_help())

    def test_the_common_options_are_those_of_the_help(self):
        rows = table_rows("docs/commands.md", OPTION.pattern)
        documented = {option for row in rows for option in OPTION.findall(" ".join(row))}
        self.assertEqual(documented, options_in_help(()))

    def test_the_routes_and_their_parameters_are_those_that_are_served(self):
        plane = ScratchPlane(self, flags=("--http", "127.0.0.1:0"))
        address = eventually(lambda: re.search(r"http://127\.0\.0\.1:\d+", plane.log()))[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{address}/openapi.json", timeout=PATIENCE) as reply:
            description = json.load(reply)

        def query_names(operation):
            shared = description["components"]["parameters"]
            parameters = [shared[given["$ref"].rpartition("/")[2]] if "$ref" in given else given
                          for given in operation.get("parameters", [])]
            # An object stands for all the parameters of another product's protocol.
            return {parameter["name"] for parameter in parameters
                    if parameter["in"] == "query" and parameter["schema"].get("type") != "object"}

        served = {f"{method.upper()} {path}": query_names(operation)
                  for path, operations in description["paths"].items()
                  for method, operation in operations.items()}
        documented = {route: set(re.findall(r"`(\w+)`", rest.split("|")[1]))
                      for route, rest in table_rows("docs/routes.md", r"[A-Z]+ /[^`]*")}
        self.assertEqual(documented, served)

    def test_the_daemon_accepts_each_configuration(self):
        for page in ("configuration", "transactions", "scheduling"):
            configs = blocks(f"docs/{page}.md", "toml")
            self.assertTrue(configs)
            for config in configs:
                with self.subTest(page=page, config=config):
                    self.assertNotIn("://", config, "serving this would call another host")
                    ScratchPlane(self, config)


if __name__ == "__main__":
    unittest.main()
