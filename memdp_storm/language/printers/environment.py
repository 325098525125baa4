"""Plain PRISM for one environment, as close to the user's text as Storm and PRISM allow."""

from dataclasses import replace

from memdp_storm.language.printers.portable import declared_names, fresh_name, portable_text
from memdp_storm.language.printers.workarounds import without_quirks
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.semantics.renamed_modules import Inliner, rewritten
from memdp_storm.language.semantics.substitution import folded, substitute
from memdp_storm.language.syntax.tree import (
    Chain,
    Constant,
    Definition,
    Literal,
    ModelFile,
    Name,
    Operation,
    quoted,
)
from memdp_storm.support.budget import without_collection


@without_collection()
def environment_text(program: Program, environment: int) -> str:
    """Parameters become constants, and priorities become labels."""
    values = program.environments.values(environment)
    model = without_additions(program)
    constants = [Constant(name, program.parameters[name], Literal(value)) for name, value in values.items()]
    constants += (replace(each, value=each.value and substitute(each.value, values)) for each in model.constants)
    text = portable_text(without_quirks(replace(model, constants=tuple(constants))))
    return f"// Environment {program.environments.names[environment]}\n{text}"


def without_additions(program: Program) -> ModelFile:
    """The model as it is written, in plain PRISM, but for its parameters: they are used and not declared.

    Priorities "p" become the formula `priority_p` and, if they are literals, the labels "p_0", "p_1" and so on.
    """
    model = program.written
    taken = declared_names(model)
    formulas, labels = list(model.formulas), list(model.labels)
    for block in model.priorities:
        name = fresh_name(f"priority_{block.name}", taken)
        taken.add(name)
        cases = Operation("?", (*(part for case in block.cases for part in (case.guard, case.value)), Literal(-1)))
        formulas.append(Definition(name, folded(cases, cases.operands)))
        values = [case.value for case in program.priorities[block.name].cases]
        literals = [value for value in values if isinstance(value, Literal)]
        for priority in sorted({each.value for each in literals}) if len(literals) == len(values) else ():
            label = fresh_name(f"{block.name}_{priority}", taken)
            taken.add(label)
            labels.append(Definition(label, Chain(("=",), (Name(name), Literal(priority)))))
    plain = replace(model, parameters=(), environments=(), constraints=(), system=None, priorities=())
    inline_labels = Inliner({quoted(label.name): label.value for label in model.labels})
    return rewritten(replace(plain, formulas=tuple(formulas), labels=tuple(labels)), inline_labels)
