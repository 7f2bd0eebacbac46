"""Graphs in R scripts. The expected edges and roles are what dagitty and ggdag document."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
        f"g <- h <- suppressWarnings(dagify(y ~ t + u, t ~ u)){SETTERS}",
        f"dagify(y ~ t + u, t ~ u, {ROLES}) %>% tidy_dagitty %>% ggplot(aes(x)) + geom_dag_point()",
        f"source('style.R')\ng <- dagitty('{TEXT}'){SETTERS}sets <- adjustmentSets(g)\n"
        "d <- read.csv('a.csv')\nif (nrow(d))\n  fit <- lm(y ~ t, data = d)\nplot(moralize(g))\n"
        "first <- rev(names(g))[1]\nshow <- function() draw(g)\nxy <- graphLayout(g)$x\n"
        "for (s in sets) {\n  print(d[s, drop = FALSE])\n}",
        f"A graph g (n = 3, if\n```{{r, eval = TRUE}}\ng <- dagitty('{TEXT}')\n```\nSo g = this.\n"
        f"```{{python}}\ng = 1\n```\n```{{r, eval=FALSE}}\nplot(g)\n```\n```r{SETTERS}```",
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
        ("g <- backDoorGraph(g)", r"backDoorGraph\(\) makes to the graph would be lost"),
        ("g %<>% dag_saturate()", "change to g would be lost"),
        ('h <- setVariableStatus(g, "latent", "u")', "would be lost"),
        ("h <- dagify(a ~ b)", "a second graph"),
        ("full <- g |> dag_saturate() |> tidy_dagitty()", r"dag_saturate\(\)"),
        ("full <- other::saturate(g)", r"saturate\(\)"),
        ("full <- if (more) { dag_saturate(g) } else g", r"dag_saturate\(\)"),
        ("full <- g %>% { dag_saturate(.) }", "this step"),
        ("full <- as.list(dag_saturate(.tdy_dag = g))", r"dag_saturate\(\)"),
        ("plot <- function(x) moralize(x); h <- plot(g)", r"plot\(\)"),
        ('g <- getExample("Shrier")', "change to g"),
        ("if (more) g$dag <- other", "change to g"),
        ('h <- g; latents(h) <- "u"', r"latents\(\) would be lost"),
        ('h <- g; latents(g) <- "u"; g <- h', "change to g"),
        ('local((latents(g) <- "u"))', r"latents\(\) would be lost"),
        ('f <- function() h <<- "t"; h <- "u"; f(); latents(g) <- h', "not known"),
        ('assign("g", moralize(g))', r"assign\(\)"),
        ('if (more) source("edges.R")', r"source\(\)"),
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
        ("f <- y ~ t *\n u\ndagify(f)", "names joined by"),
        ("g <- dagify(y ~ t, t ~ u) |> dag_saturate()", r"dag_saturate\(\)"),
        ("dagify(y ~ t, t ~ u) %>%\n+ dag_saturate %>% ggdag()", r"dag_saturate\(\)"),
        (f"plot(backDoorGraph(dagitty('{TEXT}')))", r"backDoorGraph\(\)"),
        ("ggdag(control_for(dagify(y ~ t), 't')) + theme_dag()", r"control_for\(\)"),
        ("g <- node_canonical(dagify(y ~~ t))", r"node_canonical\(\)"),
        ("dagify(y ~ t) |> tidy_dagitty() |> dplyr::mutate(to = NA)", r"mutate\(\)"),
        ("g <- dagify(y ~ t) |> other::step()", "this step"),
        ("if (FALSE) g <- dagify(y ~ t)", "statement of its own"),
        ("make <- function()\n dagify(y ~ t)", "statement of its own"),
        ("all$first <- dagify(y ~ t)\nall$first <- moralize(all$first)", "statement of its own"),
        ("a <- 'x -> y'\nsource('more.R')\ndagitty(a)", "not known"),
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


@pytest.mark.parametrize(
    "head",
    [
        "if (FALSE)",
        "if (a) b else",
        "if (a)\n  if (b)  # never\n",
        "for (i in NULL)",
        "while (FALSE)",
        "repeat",
        "f <- function(g)",
        "f <- \\(g)",
        "FALSE &&",
        "> if (FALSE)\n+",
    ],
)
@pytest.mark.parametrize("body", ['latents(g) <- "u"', '"u" -> latents(g)'])
def test_a_body_on_the_next_line_is_not_applied(head, body):
    with pytest.raises(InputError, match=r"line [3-5], .*R code is not run"):
        read_graph(f'g <- dagitty("{TEXT}")\n{head}\n  {body}\n')


@pytest.mark.parametrize(
    "start", ["{r hide, eval=FALSE}", "{r, eval = p$a}", "{r}\n#| eval: false"]
)
def test_a_chunk_that_may_not_run_is_not_applied(start):
    with pytest.raises(InputError, match=r"line [56], .*would be lost"):
        read_graph(f'```{{r}}\ng <- dagitty("{TEXT}")\n```\n```{start}\nlatents(g) <- "u"\n```\n')


@pytest.mark.parametrize(
    ("name", "cause"), [("unbraced_if.R", "latents"), ("piped_change.R", "dag_saturate")]
)
def test_the_reference_scripts_that_change_the_graph_are_refused(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(shared / "inputs" / name)


WORDS = r"""g h (g) () [1] {g} "u" latents latents(g) c plot dagitty if (a) else function for in \\
<- <<- = -> ->> %>% |> %<>% + ~ $ , ; > ``` {r} NULL""".split()  # noqa: SIM905


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*WORDS, "\n"]), max_size=8))
def test_any_code_leaves_the_edges_or_is_refused(words):
    with contextlib.suppress(InputError):
        graph = read_graph(f'g <- dagitty("{TEXT}")\n' + " ".join(words))
        assert set(graph.edges) == {("u", "t"), ("u", "y"), ("t", "y")}
