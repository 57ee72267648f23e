from importlib.metadata import version as installed_version

project = "hanmethod"
release = installed_version(project)
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "matplotlib.sphinxext.plot_directive"]
default_role = "literal"
autodoc_typehints = "none"
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
plot_include_source = True
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
