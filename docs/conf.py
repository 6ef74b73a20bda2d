from importlib import metadata

project = "skfunc"
release = metadata.version("skfunc")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": True,
    # These are scikit-learn's, and documented there.
    "exclude-members": "get_params,set_params,set_output,get_metadata_routing,set_fit_request,"
    "set_predict_request,set_score_request",
}
napoleon_use_ivar = True
default_role = "literal"
