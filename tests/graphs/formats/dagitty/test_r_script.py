"""Graphs in R scripts. The expected edges and roles are what dagitty and ggdag document."""

import pytest

from hierarchy import InputError, check
from hierarchy.graphs import read_graph, write_graph

TEXT = "dag { u -> { t y } t -> y }"
STUDY = write_graph("t [exposure]; y [outcome]; u [latent]; u -> t; u -> y; t -> y")
SETTERS = '\nexposures(g) <- "t"; outcomes(g) = c("y")\ndagitty::latents( g ) <-\n  "u"\n'
ROLES = 'exposure = "t", outcome = "y", latent = "u"'


@pytest.mark.parametrize("name", ["dagify.R", "setters.R", "variable.R"])
def test_the_reference_scripts_adjust_for_age(shared, name):
    verdict = check(shared / "inputs" / name)
    roles = verdict.roles
    assert (roles.treatment, roles.outcome, roles.covariates) == ("drug", "cured", ("age",))
    assert verdict.level == 1


@pytest.mark.parametrize(
    "script",
    [
        f'g <- dagitty::dagitty(x = "{TEXT}", layout = TRUE){SETTERS}plot(graphLayout(g))',
        f'a <- "dag {{ x }}"\na <- "{TEXT}"\nb = a\ndagitty(b) -> g{SETTERS}',
        f'g <- r"({TEXT})" |>\n  dagitty(){SETTERS}',
        f'(g <- as.dagitty("{TEXT}"))\nlatents(g) <- c("t", "y"){SETTERS}',
        'g <- dagitty(paste0("dag {", paste("u ->", c("t", "y"), collapse = "\\n"), ";t->y}"))'
        + SETTERS,
        f'g <- dag("u -> {{t y}}", "t -> y"){SETTERS}g <- tidy_dagitty(g)',
        f"Here's the graph.\n```{{r}}\n# dagitty('x')\ng <- dagitty('{TEXT}'){SETTERS}```\n",
        f"dagify(y ~ t + u, t ~ u, {ROLES})",
        f"> g <- dagify(y ~ t + u,\n+ t ~ u,\n+ {ROLES})",
        f"f <- y ~ t +\n  u\nggdag(ggdag::dagify(f, t ~ curved(u, -0.3), {ROLES})) + theme_dag()",
        f"g <- dagify(y ~ t * u, t ~ u, labels = c(y = 'Y (%)'), coords = time_ordered_coords()) "
        f"%>% tidy_dagitty(){SETTERS}coordinates(g) <- list(x = c(t = 1), y = c(t = 2))",
    ],
)
def test_ways_to_write_one_study(script):
    assert write_graph(script) == STUDY


@pytest.mark.parametrize(
    ("formula", "parents", "partners"),
    [("y ~~ a", "", "a"), ("y ~ a + ~b + c", "a", "bc"), ("y ~ a + (~b) + c", "ac", "b")],
)
def test_a_second_tilde_makes_two_headed_edges(formula, parents, partners):
    graph = read_graph(f"dagify({formula})")
    assert set(graph.edges) == {(parent, "y") for parent in parents}
    assert graph.graph["bidirected"] == [(partner, "y") for partner in partners]


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("latents(g) <- setdiff(names(g), names(data))", r"what latents\(\) is given is not known"),
        ('latents(g) <- "uu"', "no node 'uu'"),
        ('if (hide) latents(g) <- "u"', r"latents\(\) would be lost"),
        ('for (n in 1:2) { latents(g) <- "u" }', r"latents\(\) would be lost"),
        ('latents(g)[1] <- "u"', "would be lost"),
        ('if (hide) "u" -> latents(g)', r"latents\(\) would be lost"),
        ('h <- "u"; if (more) h <- "t"; latents(g) <- h', "not known"),
        ('h <- "u"; h[2] <- "t"; latents(g) <- h', "not known"),
        ('h <- "u"; for (h in v) print(h); latents(g) <- h', "not known"),
        ('h <- moralize(g); latents(h) <- "u"', "would be lost"),
        ("g <- backDoorGraph(g)", "change to g would be lost"),
        ("g %<>% dag_saturate()", "change to g would be lost"),
        ('h <- setVariableStatus(g, "latent", "u")', "would be lost"),
        ("h <- dagify(a ~ b)", "a second graph"),
        ("plot(g", "never closed"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_line(rest, message):
    with pytest.raises(InputError, match=f"line 2, .*{message}"):
        read_graph(f'g <- dagitty("{TEXT}")\n{rest}\n')


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("g <- dagitty(readLines('study.txt'))\n", "not known"),
        ("dagify(y ~ ., t ~ u)", "names joined by"),
        ("dagify(y ~ t - u)", "names joined by"),
        ("dagify(y + t ~ u)", "takes formulas"),
        ("dagify(y ~ t, exposures = 't')", "takes formulas"),
        ("a <- 'x'\n" + "a <- paste(a, a)\n" * 40 + "dagitty(a)", "limit of 2,000,000 bytes"),
        ("dagify(" + "(" * 60, "levels of nesting"),
    ],
    ids=lambda value: value[:25],
)
def test_a_graph_that_rests_on_other_code_is_refused(script, message):
    with pytest.raises(InputError, match=message):
        read_graph(script)
