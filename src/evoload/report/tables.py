from evoload.report.search import search_progress as search_progress  # TRANSITIONAL
