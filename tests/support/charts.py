def trace(page, chart, name):
    """The values that a chart has drawn, once it has any."""
    plot = page.locator(f'.plot[aria-label^="{chart}"]').first
    plot.locator("svg").first.wait_for()
    return plot.evaluate("(plot, name) => plot.data.findLast((each) => each.name === name).y", name)


def fits_the_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
