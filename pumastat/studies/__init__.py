"""The paper's studies, for any data: its methods, its protocol and its simulation design."""

from pumastat.studies.methods import fit_methods
from pumastat.studies.paper_design import PaperData, make_paper_data

__all__ = ["PaperData", "fit_methods", "make_paper_data"]
