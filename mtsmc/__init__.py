from mtsmc import config
